"""How facilities or raters differ in the way that they fill in the answers."""
