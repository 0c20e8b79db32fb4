"""All that commands an ensemble. Only this folder tells kinds of controller apart."""
