"""From labels to trials and rest: `vocabulary` knows the standard ones, `meanings` decides, `timeline` lays out."""
