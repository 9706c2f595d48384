"""How a channel was imaged, in the words of OME's schema."""

# An output names a mode only if it is one of these, since a file may hold any word and the schema does not allow that.
ALL = (
    WIDEFIELD := "WideField",
    CONFOCAL := "LaserScanningConfocalMicroscopy",
    SPINNING_DISK := "SpinningDiskConfocal",
    SLIT_SCAN := "SlitScanConfocal",
    SWEPT_FIELD := "SweptFieldConfocal",
    TWO_PHOTON := "MultiPhotonMicroscopy",
    SECOND_HARMONIC := "SecondHarmonicGenerationImaging",
    SIM := "StructuredIllumination",
    STED := "STED",
    TIRF := "TIRF",
    LIGHT_SHEET := "SPIM",
    BRIGHTFIELD := "BrightField",
)
