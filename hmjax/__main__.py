from hmjax.cli import main

main()
