site_name: contrail-pipeline
site_description: Finds contrails in satellite images, follows them, and names the flight behind each.
site_dir: build/site
use_directory_urls: false  # so that the built site opens from a folder
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], include_source: true, cache: false}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorial: tutorial.ipynb
  - How to:
      - From a spreadsheet to answers: answers.md
      - Work in a notebook: library.md
      - Run days, months and schedules: operating.md
      - Fetch from the providers: providers.md
      - Bring your own imagery or masks: imagery.md
      - Bring your own weather: weather.md
      - Bring your own traffic or lines: inputs.md
      - Rank flights and judge a trial: observations.md
      - Check a contrail model: validation.md
      - Grids, ContrailBench and deposits: grids.md
      - Read and export a store: store.md
      - Look after a store: upkeep.md
      - Show the results: report.md
      - Train the detector: training.md
      - Use ground cameras: cameras.md
  - Methods:
      - Detection: detection.md
      - The network's model card: model-card.md
      - Attribution: attribution.md
      - The joint model: joint-model.md
      - Looking along traces: outbreaks.md
      - Following a contrail: lifecycle.md
      - Warming: warming.md
      - Climatology: climatology.md
      - The simulator: simulator.md
      - Speed: speed.md
      - Architecture: architecture.md
  - Reference:
      - Library: reference/library.md
      - Commands: reference/commands.md
      - Settings: reference/settings.md
      - Columns: reference/columns.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
