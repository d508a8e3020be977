sh solve.sh 49
