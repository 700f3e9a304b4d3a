/// The two loops that Algorithms 2 and 3 share, for methods of your own.
[<RequireQualifiedAccess>]
module Zbo.Core.DoubleLoop

/// Every parameter left out, no limit on the iterations, and the tail average as the answer.
let defaults: Loops = {
    OuterStep = Schedule.constant 0.0
    InnerStep = Schedule.constant 0.0
    InnerIterations = Schedule.constant 0
    BatchSize = Schedule.constant 0
    Iterations = None
    Output = Output.TailAverage
}

/// An inner loop. A step whose values fail undoes the step before it; four in a row give None.
let inline internal descend
    (count: int)
    ([<InlineIfLambda>] step: int -> 'T -> struct (Point[] * (float[] -> 'T)))
    (start: 'T)
    : Ask<'T option> =
    let rec from (t: int) (previous: 'T) (current: 'T) (failures: int) : Ask<'T option> =
        if failures = 4 || failures = count then
            Done None
        elif t = count then
            Done(Some current)
        else
            let struct (points, advance) = step t current
            let resume (values: float[]) =
                if Vec.isFinite values then
                    from (t + 1) current (advance values) 0
                else
                    from (t + 1) previous previous (failures + 1)
            Evaluate(Batch.ofPoints points, resume)
    from 0 start start 0

/// The method that repeats `pass` and steps against its direction, with the averaging, the test of divergence and
/// the closing measurement of the paper's methods. The first pass starts from `inner`. The name and the parameters go
/// into the result. It chooses no parameter from the problem: `Penalty.variant` and `Hessian.variant` do.
let create
    (name: string, parameters: (string * float) list)
    (loops: Loops)
    (inner: 'Inner)
    (pass: Passing<'Inner>)
    (problem: Problem)
    (key: Key)
    : Method<LoopState<'Inner>> =
    OuterLoop.create
        {
            Title = name
            Given = LoopParameters.complete Parameter.unmeasured loops
            Others = fun _ -> []
            Listed = parameters
            Rules = Tuning.penalty
            FirstInner = fun _ -> inner
            PassWith = fun _ _ -> pass
        }
        problem
        key
