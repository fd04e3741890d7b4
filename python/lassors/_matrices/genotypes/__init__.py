"""Genotypes at two bits a call: from an array, or from PLINK's files."""
