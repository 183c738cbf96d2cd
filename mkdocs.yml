site_name: bayesdeg
site_description: Bayesian degradation modelling
theme:
  name: mkdocs
  highlightjs: false
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - How to:
      - Field inspections: field-inspections.md
      - Accelerated tests: accelerated-tests.md
      - Run-to-failure sensors: sensors.md
      - Destructive tests: destructive-tests.md
      - A model of your own: own-model.md
  - Guide:
      - input-files.md
      - field-data.md
      - shared-effects.md
      - models.md
      - default.md
      - several-measures.md
      - prognosis.md
      - assessment.md
      - decisions.md
      - plots-and-report.md
      - classical.md
      - large-fleets.md
      - limits.md
  - Reference:
      - glossary.md
      - command-line.md
      - api.md
      - equations.md
      - sampling.md
      - solvers.md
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
