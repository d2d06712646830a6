from xhat.cli.main import main

raise SystemExit(main())
