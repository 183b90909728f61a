"""`python -m beambits`"""

from beambits.cli import main

main()
