(define (run i total) (if (< i 20000000) (run (+ i 1) (modulo (+ (* total 31) i) 1000003)) total))
(displayln (run 0 0))
