"""What lies outside the text: files, other scripts, R's settings, and code that is not followed."""
