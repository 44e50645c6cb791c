title: Finding Saddle Points
author: the saddlelib contributors
copyright: "2026"
exclude_patterns: [_build, ".*", "**/.ipynb_checkpoints", "**.ipynb", book/_ext, book/_static]

# The pipeline extension executes the chapters with papermill; Jupyter Book only renders them.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  local_extensions:
    pipeline.extension: book/_ext
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx_proof
  config:
    include_patterns: ["book/**"]
    language: en
    nb_custom_formats:
      .md: [pipeline.extension.read, {}]
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    myst_heading_anchors: 3
    default_role: py:obj
    toc_object_entries: false
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_rtype: false
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    html_copy_source: false
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_context: {default_mode: light}
    html_theme_options:
      use_download_button: false
      use_fullscreen_button: false
      home_page_in_toc: false
      navigation_with_keys: false  # the arrow keys belong to the sliders
      search_bar_text: Search the book
    # The build fails if one of these tables and figures has no claim.
    ledger_papers:
      hiosd:
        title: High-index shrinking dimer (HiOSD)
        items: [table-1, table-2, figure-1, figure-2, figure-3, figure-4, figure-5, figure-6]
      dimer:
        title: Linesearch dimer
        items: [figure-1, figure-2, figure-3, figure-4, figure-5, figure-6, figure-7, figure-8,
                figure-9]
      chisd:
        title: Constrained saddle dynamics (CHiSD)
        items: [figure-4.1, figure-4.2]
      mcsd:
        title: Momentum (MCSD)
        items: [figure-1, figure-2, figure-3, figure-4, figure-5]
