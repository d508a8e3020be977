sh solve.sh 102
