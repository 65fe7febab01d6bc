title: shorth
author: the shorth developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.github, .venv, _build, build, src, tests, results, .pytest_cache]
bibtex_bibfiles: [book/references.bib]

# papermill executes the notebooks before the book is built.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

sphinx:
  extra_extensions:
    [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx.ext.viewcode, sphinx-mathjax-offline]
  local_extensions:
    repairs: book/_ext
    repository: book/_ext
    search_sections: book/_ext
    source_pages: book/_ext
  recursive_update: true
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    bibtex_reference_style: author_year
    copybutton_prompt_text: "$ "
    copybutton_line_continuation_character: "\\"
    myst_heading_anchors: 3
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    html_title: "shorth: prediction intervals for regression"
    html_context: { default_mode: auto }
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options:
      navbar_persistent: []
      logo: { text: shorth }
