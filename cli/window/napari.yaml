name: mmrestore
display_name: mmrestore
categories: [Image Processing, IO, Dataset]
contributions:
  commands:
    - id: mmrestore.read
      title: Open a microscope's stack
      python_name: cli.window.reading:reader_for
    - id: mmrestore.sample
      title: Open the sample stack
      python_name: cli.window.reading:sample_layers
    - id: mmrestore.restore
      title: Restore a stack
      python_name: cli.window.restore_panel:RestorePanel
    - id: mmrestore.beads
      title: Measure the PSF on beads
      python_name: cli.window.beads_panel:BeadsPanel
  readers:
    - command: mmrestore.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.stk", "*.lsm", "*.czi", "*.nd2", "*.lif", "*.ims",
         "*.oib", "*.oif", "*.ics", "*.ids", "*.dv", "*.r3d", "*.zarr"]
  sample_data:
    - command: mmrestore.sample
      key: cell
      display_name: A confocal cell with beads (simulated)
  widgets:
    - command: mmrestore.restore
      display_name: Restore
    - command: mmrestore.beads
      display_name: Beads
