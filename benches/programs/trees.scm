(define (build depth) (if (= depth 0) (cons #f #f) (cons (build (- depth 1)) (build (- depth 1)))))
(define (size tree) (if (car tree) (+ 1 (size (car tree)) (size (cdr tree))) 1))
(define kept (build 17))
(displayln (let loop ((round 0) (total 0)) (if (< round 100) (loop (+ round 1) (+ total (size (build 14)))) (+ total (size kept)))))
