signals:
  EELSBetheSpectrum:
    signal_type: EELS_Bethe
    signal_dimension: 1
    dtype: real
    lazy: False
    module: hyperspy_bethe.signals
  LazyEELSBetheSpectrum:
    signal_type: EELS_Bethe
    signal_dimension: 1
    dtype: real
    lazy: True
    module: hyperspy_bethe.signals

components1D:
  BetheBackground:
    module: hyperspy_bethe.components
    class: BetheBackground
  BetheEdge:
    module: hyperspy_bethe.components
    class: BetheEdge
  BetheReference:
    module: hyperspy_bethe.components
    class: BetheReference
  BetheDiscrepancy:
    module: hyperspy_bethe.components
    class: BetheDiscrepancy
  BetheStandards:
    module: hyperspy_bethe.components
    class: BetheStandards
