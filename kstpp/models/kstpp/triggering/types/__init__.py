"""Types and further marks: a layer on the pooled fit, which gives each type an intensity of its own."""
