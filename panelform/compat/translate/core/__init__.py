"""What every handler works with: the script's variables, their values, and Python source."""
