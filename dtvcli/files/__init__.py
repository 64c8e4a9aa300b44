"""Pictures in files: reading by content, faithful and atomic writing, PSFs, previews and plots."""
