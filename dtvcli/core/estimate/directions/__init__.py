"""All that `estimate-angle` measures: `planes` and `volumes` as wholes, and `local` cell by cell or pixel by pixel."""
