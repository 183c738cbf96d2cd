from bayesdeg.cli import main

main()
