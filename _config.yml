title: Stochastic epidemic models, reproduced
author: The epilib authors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: force
  timeout: 600
  allow_errors: false
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath]

sphinx:
  extra_extensions: [sphinx_proof]
  config:
    numfig: false
    proof_title_format: " %t"
    nb_render_markdown_format: myst
    nb_merge_streams: true
    bibtex_reference_style: author_year
