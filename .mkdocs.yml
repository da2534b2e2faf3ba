site_name: pymc-cvar
theme: readthedocs
nav:
  - index.md
  - model.md
  - ranks.md
  - samplers.md
  - analysis.md
  - batch.md
  - input.md
  - performance.md
  - rank-study.md
  - paper.md
  - migrating.md
  - api.md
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
