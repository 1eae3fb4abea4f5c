site_name: pyomo-orpd
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - case-files.md
  - controls.md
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
