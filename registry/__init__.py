"""The catalogue, installed as hyal._catalog: which name means which component."""
