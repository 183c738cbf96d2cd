site_name: bayesdeg
site_description: Bayesian degradation modelling
theme:
  name: mkdocs
  highlightjs: false
nav:
  - Start: index.md
  - Guide:
      - input-files.md
      - field-data.md
      - models.md
      - several-measures.md
      - destructive-tests.md
      - prognosis.md
      - assessment.md
      - classical.md
      - decisions.md
      - plots-and-report.md
      - solvers.md
      - large-fleets.md
  - Reference:
      - command-line.md
      - api.md
      - limits.md
      - figures.md
      - saved-fits.md
      - architecture.md
      - references.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members: false
validation:
  anchors: warn
  omitted_files: warn
