# Zensical's settings. `python -m website` completes them and builds in build/docs/.
site_name: ccopf
site_description: Chance-constrained DC optimal power flow in Python
docs_dir: pages
site_dir: site
# Links then work from a folder too, though search needs a server.
use_directory_urls: false

# Paths are those of the repository. The build fails if a page of docs/ is left out.
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Tasks:
      - Replay a season: docs/replay.md
      - Dispatch: docs/dispatch.md
      - Choosing a region: docs/regions.md
      - Real wind: docs/history.md
      - Farms and caps: docs/farms.md
      - What to build: docs/worth.md
      - Schedules: docs/schedule.md
      - PyPSA: docs/pypsa.md
      - Risk: docs/risk.md
      - AC flow: docs/ac.md
      - Cascades: docs/cascades.md
      - Load shedding: docs/shedding.md
      - Fitting: docs/fitting.md
      - A grid from a map: docs/map.md
      - Your own model: docs/research.md
      - Slices: docs/slices.md
      - Diffusions: docs/diffusions.md
      - Solvers: docs/solvers.md
      - Notebooks:
          - All notebooks: notebooks/README.md
          - notebooks/*.ipynb
  - Reference:
      - Glossary: docs/glossary.md
      - Command line: docs/cli.md
      - Python guide: docs/python.md
      - Python reference:
          - Index: docs/reference.md
          - docs/reference/functions.md
          - docs/reference/inputs.md
          - docs/reference/regions.md
          - docs/reference/results.md
          - docs/reference/errors.md
      - Grids: docs/grids.md
      - Tables: docs/tables.md
      - Time series: docs/series.md
      - Bundled grids: data/README.md
  - Methods:
      - The model and the regions: docs/methods.md
      - On a history: docs/methods-history.md
      - The studies: docs/methods-studies.md
      - The papers: docs/papers.md
      - Validation: docs/validation.md
      - Performance: docs/performance.md
  - Project:
      - Contributing: CONTRIBUTING.md
      - Changelog: CHANGELOG.md
      - Architecture: docs/architecture.md
      - Licence: LICENSE
      - Citation: CITATION.cff

theme:
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow

extra_css:
  - style.css

validation:
  invalid_links: true
  invalid_link_anchors: true

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives to headings.
      slugify: {object: pymdownx.slugs.slugify, kwds: {case: lower}}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - website.formulas

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            extensions: [website.defaults]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              # A result is one thing, even if its description has several lines.
              returns_multiple_items: false
              returns_named_value: false
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_labels: false
            show_attribute_values: false
            separate_signature: true
            signature_crossrefs: true
            line_length: 76
