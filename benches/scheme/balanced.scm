;; Inserts into persistent red-black trees, looks keys up in old and new versions, and checks the
;; order of the keys against a merge sort.

(define empty 'empty)
(define (empty? tree) (eq? tree empty))
(define (node colour left key right) (vector colour left key right))
(define (colour tree) (vector-ref tree 0))
(define (left tree) (vector-ref tree 1))
(define (key tree) (vector-ref tree 2))
(define (right tree) (vector-ref tree 3))
(define (red? tree) (and (not (empty? tree)) (eq? (colour tree) 'red)))

(define (rotated a x b y c z d)
  (node 'red (node 'black a x b) y (node 'black c z d)))

(define (balance shade l k r)
  (cond ((eq? shade 'red) (node shade l k r))
        ((and (red? l) (red? (left l)))
         (let ((m (left l))) (rotated (left m) (key m) (right m) (key l) (right l) k r)))
        ((and (red? l) (red? (right l)))
         (let ((m (right l))) (rotated (left l) (key l) (left m) (key m) (right m) k r)))
        ((and (red? r) (red? (left r)))
         (let ((m (left r))) (rotated l k (left m) (key m) (right m) (key r) (right r))))
        ((and (red? r) (red? (right r)))
         (let ((m (right r))) (rotated l k (left r) (key r) (left m) (key m) (right m))))
        (else (node shade l k r))))

(define (insert tree k)
  (define (descend tree)
    (cond ((empty? tree) (node 'red empty k empty))
          ((< k (key tree)) (balance (colour tree) (descend (left tree)) (key tree) (right tree)))
          ((> k (key tree)) (balance (colour tree) (left tree) (key tree) (descend (right tree))))
          (else tree)))
  (let ((root (descend tree)))
    (node 'black (left root) (key root) (right root))))

(define (contains? tree k)
  (cond ((empty? tree) #f)
        ((< k (key tree)) (contains? (left tree) k))
        ((> k (key tree)) (contains? (right tree) k))
        (else #t)))

(define (height tree)
  (if (empty? tree) 0 (+ 1 (max (height (left tree)) (height (right tree))))))

(define (keys tree rest)
  (if (empty? tree) rest (keys (left tree) (cons (key tree) (keys (right tree) rest)))))

(define (fold-list f value items)
  (if (null? items) value (fold-list f (f value (car items)) (cdr items))))

;; Merging drops duplicates, as the tree does.
(define (merge-lists a b less?)
  (cond ((null? a) b)
        ((null? b) a)
        ((less? (car a) (car b)) (cons (car a) (merge-lists (cdr a) b less?)))
        ((less? (car b) (car a)) (cons (car b) (merge-lists a (cdr b) less?)))
        (else (merge-lists (cdr a) b less?))))

(define (merge-sort items less?)
  (if (or (null? items) (null? (cdr items)))
      items
      (let split ((rest items) (a '()) (b '()))
        (if (null? rest)
            (merge-lists (merge-sort a less?) (merge-sort b less?) less?)
            (split (cdr rest) (cons (car rest) b) a)))))

(define seed 1)
(define (next-random n)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed n))

(define (random-keys count)
  (do ((i 0 (+ i 1)) (items '() (cons (next-random 20000) items)))
      ((= i count) items)))

(define (hits tree items)
  (fold-list (lambda (n k) (if (contains? tree k) (+ n 1) n)) 0 items))

(define (trial size)
  (let* ((first (random-keys size))
         (second (random-keys size))
         (probes (random-keys size))
         (old (fold-list insert empty first))
         (new (fold-list insert old second))
         (sorted (merge-sort (append first second) <)))
    (if (equal? sorted (keys new '()))
        (+ (hits old probes) (hits new probes) (height new) (fold-list + 0 sorted))
        (error "trial" "the tree and the sort disagree"))))

(display (do ((i 0 (+ i 1)) (sum 0 (modulo (+ (* sum 31) (trial 4000)) 1000003)))
             ((= i 55) sum)))
(newline)
