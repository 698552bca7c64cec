site_name: goodstock
site_description: Plan production and advertising under uncertain demand and shared capacity, with a proven bound
site_dir: build/site
use_directory_urls: false  # So that the pages also open straight from the disk.
exclude_docs: "*.py\n__pycache__/"
not_in_nav: /source/
hooks: [docs/mkdocs_hooks.py]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Otherwise the theme fetches its fonts from the network.
  palette: {primary: teal, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx]  # Reads the comments that start with "#:".
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Installing: install.md
  - Tutorials:
      - Your first plan: tutorial-planner.md
      - From the paper to your own model: tutorial-researcher.md
  - How-to guides:
      - Week by week: weekly.md
      - Set-ups and minimum lots: setups.md
      - Re-planning with set-ups: policy.md
      - Planning a whole plant: plant.md
      - Re-planning a plant: plant-policy.md
      - Shelf life with uncertain demand: shelf-life.md
      - Campaigns and channels: campaigns.md
      - Curves from a marketing-mix model: marketing-mix.md
      - From history to plan: fitting.md
      - Judging plans: judging.md
      - Your own constraints: extending.md
      - Gallery of extensions: gallery.md
      - Your own algorithm: relaxation.md
      - Computational studies: study.md
      - Comparing algorithms: comparing.md
  - Theory:
      - The model: model.md
      - The algorithms: algorithms.md
  - Reference:
      - Tables of a case: tables.md
      - Files: files.md
      - Results: results.md
      - Methods and stopping: methods.md
      - Python API: api.md
      - Benchmarks: benchmarks.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
