"""A recorded step as an LLVM function that loops over nodes, blocks of draws, units and steps."""

from typing import NamedTuple

from bayesdeg.models.loops.recording import Node
from bayesdeg.models.loops.vectors import DECLARATIONS, FLAGS, REAL, WIDTH, Body, Vector


class Program(NamedTuple):
    """The function takes a table of arrays, the numbers, each unit's first step and count of steps, and three sizes.

    The table lists the states, the inputs, the held arrays and the results. Its rows give an address; the strides in
    bytes between nodes, blocks and entries; and the number of blocks, after which the array repeats.

    Attributes:
        results: The nodes that are the next state.
        stop: A node that ends a unit's steps once it is true throughout a block.
    """

    nodes: tuple[Node, ...]
    results: tuple[int, ...]
    stop: int | None

    def text(self) -> str:
        code, states = Body(), len(self.results)
        inputs, held = (sum(node[0] == kind for node in self.nodes) for kind in ("input", "held"))
        first_row = {"state": 0, "input": states, "held": states + inputs, "result": states + inputs + held}

        def entry(table: str, index: int | str, kind: str = "i64") -> str:
            return code.write(
                f"load {kind}, {kind}* " + code.write(f"getelementptr {kind}, {kind}* {table}, i64 {index}")
            )

        def moved(address: str, count: str, stride: str) -> str:
            return code.write(f"add i64 {address}, " + code.write(f"mul i64 {count}, {stride}"))

        def pointer(kind: str, number: int, index: str = "%unit") -> str:
            begin, stride = arrays[first_row[kind] + number]
            return f"{REAL}* " + code.write(f"inttoptr i64 {moved(begin, index, stride)} to {REAL}*")

        def loaded(kind: str, number: int, index: str = "%unit") -> str:
            return code.write(f"load {REAL}, {pointer(kind, number, index)}, align 8")

        code.lines += ["begin:", "%groups = mul i64 %nodes, %blocks", "br label %each_group", "each_group:"]
        code.lines += ["%group = phi i64 [0, %begin], [%next_group, %group_done]"]
        code.lines += ["%node = udiv i64 %group, %blocks", "%block = urem i64 %group, %blocks"]
        arrays = []
        for row in range(first_row["result"] + states):
            address, by_node, by_block, by_entry, period = (entry("%table", 5 * row + k) for k in range(5))
            block = code.write(f"urem i64 %block, {period}")
            arrays.append((moved(moved(address, "%node", by_node), block, by_block), by_entry))

        code.lines += [
            "br label %each_unit",
            "each_unit:",
            "%unit = phi i64 [0, %each_group], [%next_unit, %unit_done]",
        ]
        first = entry("%first", "%unit")
        end = code.write(f"add i64 {first}, {entry('%counts', '%unit')}")
        initial = [loaded("state", k) for k in range(states)]
        code.lines += ["br label %check", "check:", f"%step = phi i64 [{first}, %each_unit], [%next_step, %body]"]
        joins = len(code.lines)
        code.lines += [""] * states  # the state's phis, once the next state has its names
        code.lines += [f"%more = icmp slt i64 %step, {end}", "br i1 %more, label %body, label %unit_done", "body:"]

        values: list[Vector] = []
        for name, *places in self.nodes:
            if name == "state":
                values.append(Vector(code, f"%state{places[0]}"))
            elif name == "number":
                one = code.write(f"insertelement {REAL} undef, double {entry('%numbers', places[0], 'double')}, i32 0")
                spread = f"shufflevector {REAL} {one}, {REAL} undef, <{WIDTH} x i32> zeroinitializer"
                values.append(Vector(code, code.write(spread), is_number=True))
            elif name in first_row:
                values.append(Vector(code, loaded(name, places[0], "%step" if name == "input" else "%unit")))
            else:
                values.append(getattr(Vector, name)(*(values[place] for place in places)))
        for k, place in enumerate(self.results):
            code.lines[joins + k] = f"%state{k} = phi {REAL} [{initial[k]}, %each_unit], [{values[place].real}, %body]"
        stopped = "false"
        if self.stop is not None:
            bits = code.write(f"bitcast {FLAGS} {values[self.stop].flags} to i{WIDTH}")
            stopped = code.write(f"icmp eq i{WIDTH} {bits}, -1")
        following = code.write("add i64 %step, 1")
        code.lines += [f"%next_step = select i1 {stopped}, i64 {end}, i64 {following}", "br label %check", "unit_done:"]

        for k in range(states):
            code.lines.append(f"store {REAL} %state{k}, {pointer('result', k)}, align 8")
        for level, after in (("unit", "group_done"), ("group", "done")):
            code.lines += [
                f"%next_{level} = add i64 %{level}, 1",
                f"%{level}s_left = icmp slt i64 %next_{level}, %{level}s",
            ]
            code.lines += [f"br i1 %{level}s_left, label %each_{level}, label %{after}", f"{after}:"]
        takes = "i64* %table, double* %numbers, i64* %first, i64* %counts, i64 %nodes, i64 %blocks, i64 %units"
        return "\n".join([*DECLARATIONS, f"define void @loop({takes}) nounwind {{", *code.lines, "ret void", "}"])
