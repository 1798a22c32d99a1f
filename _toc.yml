format: jb-book
root: book/index
parts:
  - caption: Background
    chapters:
      - file: book/introduction
      - file: book/primer
  - caption: The five papers
    chapters:
      - file: book/chen2014
      - file: book/wang2018
      - file: book/sun2021
      - file: book/li2018
      - file: book/liu2020
  - caption: Beyond the papers
    chapters:
      - file: book/threshold
      - file: book/numerics
      - file: book/own-model
  - caption: Reference
    chapters:
      - file: book/scorecard
      - file: book/notation
      - file: book/library
      - file: book/api
      - file: book/bibliography
