site_name: cellrig
site_description: A hardware-in-the-loop test rig for battery electronics
use_directory_urls: false
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # it would be loaded from another host
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false

markdown_extensions:
  - attr_list
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            filters: ["!^_", "^__call__$", "!^(as_integer_ratio|rint)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Tests and limits:
          - how-to/write-a-test.md
          - how-to/limits-in-a-spreadsheet.md
          - how-to/requirements.md
          - how-to/waivers.md
          - how-to/bench-that-lacks-an-instrument.md
          - how-to/checks.md
          - how-to/explore.md
      - Your product:
          - how-to/adapt-a-suite.md
          - how-to/own-product.md
          - how-to/virtual-unit.md
          - how-to/binary-protocol.md
          - how-to/own-link.md
      - Your bench:
          - how-to/rehearse.md
          - how-to/real-bench.md
          - how-to/script.md
          - how-to/add-an-instrument.md
          - how-to/pymeasure-and-qcodes.md
          - how-to/own-driver.md
          - how-to/own-daq.md
      - The production line:
          - how-to/station.md
          - how-to/line-rules.md
          - how-to/labels.md
          - how-to/statistics.md
          - how-to/database.md
          - how-to/gauge-study.md
      - Firmware:
          - how-to/flash.md
          - how-to/compare.md
          - how-to/c-firmware.md
          - how-to/qualify.md
          - how-to/mutation.md
      - Reports and data:
          - how-to/export.md
          - how-to/certify.md
          - how-to/sign.md
          - how-to/analyze.md
      - Upgrading:
          - how-to/upgrade.md
  - Reference:
      - Runs:
          - reference/commands.md
          - reference/fixtures.md
          - reference/limits.md
          - reference/verdicts.md
          - reference/api.md
      - The bench:
          - reference/rig-file.md
          - reference/instruments.md
          - reference/daq.md
          - reference/profiles.md
          - reference/safety.md
      - The unit:
          - reference/unit-file.md
          - reference/links/index.md
          - reference/links/text.md
          - reference/links/frames.md
          - reference/links/modbus.md
          - reference/links/can.md
          - reference/links/snmp.md
          - reference/links/dnp3.md
      - Simulation:
          - reference/virtual-bench.md
          - reference/virtual-unit.md
          - reference/c-board.md
          - reference/bq769x0.md
      - Results:
          - reference/station-api.md
          - reference/comparison.md
          - reference/analysis.md
          - reference/data-files.md
      - About cellrig:
          - reference/glossary.md
          - reference/teststand-and-openhtf.md
          - figures.md
          - reference/architecture.md
  - Suites:
      - suites/index.md
      - suites/bms_protection.md
      - suites/charger_module.md
      - suites/bench_meter.md
      - suites/resistance_meter.md
      - suites/string_monitor.md
      - suites/impedance_scanner.md
      - suites/cccv_charger.md
      - suites/imbalance_detector.md
