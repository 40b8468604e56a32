"""Parts shared by the processes whose influence has a parametric form."""
