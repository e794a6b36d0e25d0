site_name: bilby_dali
site_description: Gravitational-wave posteriors in seconds
# Pages are plain files, and nothing is fetched from elsewhere, so the site can be read offline.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - tutorial.md
  - waveform-models.md
  - How it works: [method.md, verdict.md]
  - Analyses:
      - command-line.md
      - data.md
      - many-events.md
      - sky-maps.md
      - comparison.md
      - files.md
  - With bilby: [api.md, bilby-pipe.md]
  - Forecasts and series: [forecasts.md, all-parameter-form.md, gaussian-models.md]
  - Evidence: [benchmarks.md, published-table.md, tested.md]
  - reference.md
