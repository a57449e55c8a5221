;; Builds sentences from syllables, splits them into words, and counts, translates and encodes
;; the words.

(define seed 1)
(define (next-random n)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed n))

(define syllables '#("ka" "lo" "mee" "an" "stru" "ti" "oss"))
(define stop-words '("ka" "an" "ti" "anan" "loka"))

(define (random-word)
  (let loop ((n (+ 1 (next-random 2))) (word ""))
    (if (= n 0)
        word
        (loop (- n 1) (string-append word (vector-ref syllables (next-random 7)))))))

(define (join words separator)
  (if (null? (cdr words))
      (car words)
      (string-append (car words) separator (join (cdr words) separator))))

(define (random-sentence)
  (do ((n (+ 6 (next-random 8)) (- n 1)) (words '() (cons (random-word) words)))
      ((= n 0) (string-append (join words " ") "."))))

(define (split text)
  (let loop ((start 0) (i 0) (words '()))
    (cond ((= i (string-length text))
           (reverse (if (< start i) (cons (substring text start i) words) words)))
          ((char-alphabetic? (string-ref text i)) (loop start (+ i 1) words))
          ((= start i) (loop (+ i 1) (+ i 1) words))
          (else (loop (+ i 1) (+ i 1) (cons (substring text start i) words))))))

(define (pig-latin word)
  (let ((end (string-length word)))
    (let loop ((i 0))
      (if (or (= i end) (memv (string-ref word i) '(#\a #\e #\i #\o #\u)))
          (string-append (substring word i end) (substring word 0 i) "ay")
          (loop (+ i 1))))))

(define (capitalize word)
  (let ((letters (string->list word)))
    (list->string (cons (char-upcase (car letters)) (cdr letters)))))

(define (run-lengths word)
  (let loop ((letters (string->list word)) (run 1) (pieces '()))
    (cond ((null? letters) (apply string-append (reverse pieces)))
          ((and (pair? (cdr letters)) (char=? (car letters) (cadr letters)))
           (loop (cdr letters) (+ run 1) pieces))
          ((= run 1) (loop (cdr letters) 1 (cons (string (car letters)) pieces)))
          (else (loop (cdr letters) 1
                      (cons (string-append (number->string run) (string (car letters)))
                            pieces))))))

(define (tally item table find)
  (let ((entry (find item table)))
    (cond (entry (set-cdr! entry (+ (cdr entry) 1)) table)
          (else (cons (cons item 1) table)))))

(define (digest text sum)
  (do ((i 0 (+ i 1))
       (sum sum (modulo (+ (* sum 31) (char->integer (string-ref text i))) 1000003)))
      ((= i (string-length text)) sum)))

(define counts '())
(define tags '())
(define repeats 0)

(define (note-word! word previous)
  (when (equal? word previous) (set! repeats (+ repeats 1)))
  (unless (member word stop-words)
    (let ((tag (string-append (substring word 0 2) "-" (number->string (string-length word)))))
      (set! counts (tally word counts assoc))
      (set! tags (tally (string->symbol tag) tags assq)))))

(define (process sentence)
  (let ((words (split sentence)))
    (for-each note-word! words (append (cdr words) '("")))
    (join (map (lambda (word) (run-lengths (capitalize (pig-latin word)))) words) ", ")))

(define (describe table name)
  (join (map (lambda (entry) (string-append (name (car entry)) "=" (number->string (cdr entry))))
             table)
        ";"))

(define checksum
  (do ((i 0 (+ i 1)) (sum 0 (digest (process (random-sentence)) sum)))
      ((= i 30000) sum)))

(for-each (lambda (x) (display x) (newline))
          (list checksum
                repeats
                (digest (describe counts capitalize) 0)
                (digest (describe tags symbol->string) 0)
                (caar tags)))
