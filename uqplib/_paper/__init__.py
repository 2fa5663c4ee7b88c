"""The methods of Soltanalian and Stoica (arXiv:1303.0152), to be read beside their paper."""
