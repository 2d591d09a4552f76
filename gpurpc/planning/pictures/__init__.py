"""Maps, plots and HTML reports. No name is ever read as markup."""
