/// The sketched search as the referee sees it. It predicts no gap, and so it has no moves and meets no witness.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SketchCandidate

let answer (state: Sketching) : Answer = {
    X = state.Best.Point.Leader
    Y = state.Best.Point.Answer
    UpperValue = Probes.meanOfFinite state.Best.Values.Uppers
    Stationarity = None
}

let candidate (context: Context) (state: Sketching) : Candidate =
    let scales, best = state.Steps.Scales, state.Best.Point
    let parameters = [ "Steps", float state.Clock; "Reach", state.Displacement / sqrt (float best.Leader.Length) ]
    let described = Description.create "random directions" parameters (answer state)
    {
        Candidate.bare
            (BasePoint.ofScales context.Layout scales (Iterate.pair best))
            (Candidate.ofScales scales)
            described with
            Latest = state.Best.Values
            Correction = Correction.ofAdjoint scales 1.0 best.Adjoint
            FollowerBias = state.Bias
            IsAnswered = state.Bias.IsSome
            First = Some(Iterate.pair state.First, Correction.ofAdjoint scales 1.0 state.First.Adjoint)
    }
