"""Tables, plots and the HTML page.

For the page, `review` goes through a bag and fills the classes of `gathering`, `sections` has
`figures` draw them, and `page` writes the HTML.
"""
