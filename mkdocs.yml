site_name: pygrfdens
site_description: Conditional densities with standard errors, for Python and R
site_dir: build/site
strict: true
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: source/
hooks: [docs/tools/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would come from another host; Pygments colours the code
  navigation_depth: 3
extra_css: [tools/style.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - What is new: news.md
  - User guide:
      - predict.md
      - data.md
      - uncertainty.md
      - functionals.md
      - point-masses.md
      - censoring.md
      - explain.md
      - large-data.md
      - r.md
      - troubleshooting.md
  - Reference:
      - Public names: reference.md
  - Methods:
      - method.md
      - inference.md
  - Evidence:
      - benchmarks.md
      - paper-tables.md
  - For developers:
      - architecture.md
      - model-file.md
