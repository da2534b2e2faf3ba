site_name: pymc-cvar
theme: readthedocs
nav:
  - index.md
  - Tasks:
      - cointegration.md
      - changes.md
      - forecasts.md
      - hypotheses.md
      - screen.md
      - own-model.md
  - The data:
      - input.md
      - gaps.md
      - trouble.md
  - The model:
      - model.md
      - priors.md
      - errors.md
      - samplers.md
      - pymc.md
  - Choosing a model:
      - analyze.md
      - ranks.md
      - restrictions.md
      - stability.md
      - batch.md
  - Using a fit:
      - relations.md
      - checks.md
      - shocks.md
      - scenarios.md
  - Measurements:
      - performance.md
      - rank-study.md
      - forecast-study.md
      - studies.md
      - paper.md
  - Reference:
      - api.md
      - migrating.md
      - format.md
      - references.md
      - contributing.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_source: false
            show_root_toc_entry: false
            merge_init_into_class: true
