"""What tables of GW and of gamma-ray triggers share: choosing rows and columns, and knowing public catalogues."""
