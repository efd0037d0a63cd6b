"""What a recording holds, in one form for bags and CSV files. `dkf info` prints it, and `dkf init`
chooses from it."""
