if [ "$1" = "$HANG_AT" ]; then echo $$ > ../../../hanging; exec sleep 600; fi
if [ $(($1 % 25)) = 24 ]; then echo "the solver diverged" >&2; exit 3; fi
awk '{
    for (i = 1; i < NF; i++) loss += 100 * ($(i + 1) - $i ^ 2) ^ 2 + (1 - $i) ^ 2
    for (i = 1; i <= NF; i++) size += $i ^ 2
    printf "%.17g %.17g\n", 10 - loss, size - 4.5
}' deck
