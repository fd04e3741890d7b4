"""Prints our figures beside each paper's, and draws the plots into out/. It takes some minutes."""

import apg
import deblur
import hosky
import picasso
import psna

if __name__ == "__main__":
    for script in (picasso, psna, apg, hosky, deblur):
        script.main()
