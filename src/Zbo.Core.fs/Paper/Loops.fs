namespace Zbo.Core

/// The parameters that Algorithms 2 and 3 share. A schedule that starts at 0 is left out, and the method chooses it.
[<NoEquality; NoComparison; StructuredFormatDisplay("{Summary}")>]
type Loops = {
    /// The step in x, α.
    OuterStep: Schedule<float>
    /// The step in y, β.
    InnerStep: Schedule<float>
    /// The steps in y for each step in x, t.
    InnerIterations: Schedule<int>
    /// The directions in each estimate of the hypergradient, s.
    BatchSize: Schedule<int>
    /// The number of steps in x, N, or None to run until the budget ends.
    Iterations: int option
    /// Which iterate is the answer.
    Output: Output
} with

    /// The schedules at the kth iteration.
    member internal this.At(k: int) : Parameters = [
        "OuterStep", this.OuterStep k
        "InnerStep", this.InnerStep k
        "InnerIterations", float (this.InnerIterations k)
        "BatchSize", float (this.BatchSize k)
    ]

    /// The parameters at the first iteration.
    member this.Summary: string = Parameter.show (this.At 0)

    override this.ToString() : string = this.Summary

/// Reading and completing the loops' parameters.
[<RequireQualifiedAccess>]
module internal LoopParameters =
    /// The loops with a value for each parameter that is left out.
    let complete (chosen: string -> float) (loops: Loops) : Loops = {
        loops with
            OuterStep = Parameter.schedule chosen "OuterStep" loops.OuterStep
            InnerStep = Parameter.schedule chosen "InnerStep" loops.InnerStep
            InnerIterations = Parameter.counts chosen "InnerIterations" loops.InnerIterations
            BatchSize = Parameter.counts chosen "BatchSize" loops.BatchSize
    }

    /// β and t at the kth iteration.
    let inner (loops: Loops) (k: int) : float * int =
        Schedule.positive "InnerStep" (loops.InnerStep k), Schedule.count "InnerIterations" (loops.InnerIterations k)

    let batchSize (loops: Loops) (k: int) : int =
        Schedule.count "BatchSize" (loops.BatchSize k)
