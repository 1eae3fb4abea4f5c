site_name: pyomo-orpd
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  reference.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - advice.md
  - operating.md
  - security.md
  - schedules.md
  - case-files.md
  - psse.md
  - pandapower.md
  - powsybl.md
  - controls.md
  - rules.md
  - actions.md
  - equipment.md
  - own-models.md
  - solvers.md
  - studies.md
  - results.md
  - command-line.md
  - api.md
  - formulation.md
  - algorithms.md
  - conic-solvers.md
  - benchmarks.md
  - development.md
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            extensions: [docs/reference.py]
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
