"""The kinds of study: a run, a sweep, hosting, deferral, the paper's case study, and a fit."""
