namespace Zbo.Core

/// The means over a run of small steps.
type internal Epoch = {
    Steps: float
    Mean: Iterate
    /// The hypergradient's mean and mean square, and those of the follower's gradient and the adjoint's.
    MeanSlope: float[]
    MeanSquare: float[]
    MeanResidual: float[]
    ResidualSquare: float[]
    MeanMismatch: float[]
    MismatchSquare: float[]
}

/// Averaging iterates, and reading from the averages whether they still drift.
[<RequireQualifiedAccess>]
module internal Epoch =
    let ofStep (at: Iterate) (seen: Observation) : Epoch = {
        Steps = 1.0
        Mean = at
        MeanSlope = seen.Slope
        MeanSquare = Vec.multiply seen.Slope seen.Slope
        MeanResidual = seen.Residual
        ResidualSquare = Vec.multiply seen.Residual seen.Residual
        MeanMismatch = seen.Mismatch
        MismatchSquare = Vec.multiply seen.Mismatch seen.Mismatch
    }

    let merge (a: Epoch) (b: Epoch) : Epoch =
        let mean (part: Epoch -> float[]) =
            Vec.between (part a) (part b) (b.Steps / (a.Steps + b.Steps))
        {
            Steps = a.Steps + b.Steps
            Mean = {
                Leader = mean _.Mean.Leader
                Answer = mean _.Mean.Answer
                Adjoint = mean _.Mean.Adjoint
            }
            MeanSlope = mean _.MeanSlope
            MeanSquare = mean _.MeanSquare
            MeanResidual = mean _.MeanResidual
            ResidualSquare = mean _.ResidualSquare
            MeanMismatch = mean _.MeanMismatch
            MismatchSquare = mean _.MismatchSquare
        }

    /// A drift statistic above this is no chance.
    [<Literal>]
    let ClearDrift = 3.0

    /// A variable within this many lengths of the bound that it is pushed towards rests on it.
    [<Literal>]
    let private Resting = 0.02

    /// The square of a gradient's sum over the sum of its squares, as a mean over the entries off their bounds.
    /// Noise alone gives 1. A drift gives more, and a point that keeps returning to a minimum gives less.
    let private driftOf
        (box: Box)
        (lengths: float[])
        (point: float[])
        (steps: float)
        (mean: float[], square: float[])
        : float =
        let isFree (i: int) =
            let room = if mean[i] > 0.0 then point[i] - box.Min[i] else box.Max[i] - point[i]
            square[i] > 0.0 && room > Resting * lengths[i]
        match Array.filter isFree (Array.init lengths.Length id) with
        | [||] -> 0.0
        | free -> free |> Array.averageBy (fun i -> steps * mean[i] ** 2.0 / square[i])

    let leaderDrift (scales: Scales) (epoch: Epoch) : float =
        driftOf scales.Bounds.OfX scales.XLengths epoch.Mean.Leader epoch.Steps (epoch.MeanSlope, epoch.MeanSquare)

    /// The drift of y or of w, whichever is the larger.
    let followerDrift (scales: Scales) (epoch: Epoch) : float =
        let within (box: Box) =
            driftOf box scales.YLengths epoch.Mean.Answer epoch.Steps
        max
            (within scales.Bounds.OfY (epoch.MeanResidual, epoch.ResidualSquare))
            (within (Box.unbounded scales.YLengths.Length) (epoch.MeanMismatch, epoch.MismatchSquare))

    /// Whether most scenarios push y or w the same way, so that the distance still to go is unknown.
    let isFollowerFar (scales: Scales) (epoch: Epoch) : bool =
        followerDrift scales epoch > max (ClearDrift * ClearDrift) (epoch.Steps / 2.0)

    /// The newest epochs that can be averaged: as many as show no drift together, and one at least.
    let window (drift: Epoch -> float) (newestFirst: Epoch list) : Epoch list =
        let merged = newestFirst |> List.tail |> List.scan merge newestFirst.Head
        let longest = merged |> List.tryFindIndexBack (fun epoch -> drift epoch <= ClearDrift)
        List.take (1 + defaultArg longest 0) newestFirst

    /// By the method of batch means: each epoch's departure from the mean of all, scaled so that the squares sum to
    /// that mean's variance. Empty for one epoch.
    let departures (part: Epoch -> float[]) (epochs: Epoch list) : float[] list =
        let total, parts = epochs |> List.sumBy _.Steps, List.map part epochs
        let mean =
            Dense.combine parts.Head.Length (Array.ofList parts) [| for epoch in epochs -> epoch.Steps / total |]
        if epochs.Length < 2 then
            []
        else
            List.map2
                (fun epoch own ->
                    Vec.scale (sqrt (epoch.Steps / total / float (epochs.Length - 1))) (Vec.subtract own mean))
                epochs
                parts

    /// The standard error of each entry of the mean hypergradient. A few batch means can agree by chance, so it is no
    /// less than that of independent steps. The wandering of y and w adds a bias of the same order, which doubles the square.
    let slopeErrors (epochs: Epoch list) : float[] =
        let all = List.reduce merge epochs
        let byBatches =
            departures _.MeanSlope epochs
            |> List.fold (fun sum own -> Vec.add sum (Vec.multiply own own)) (Vec.zeros all.MeanSlope.Length)
        Array.map3
            (fun batches square mean -> sqrt (2.0 * max batches ((square - mean * mean) / all.Steps)))
            byBatches
            all.MeanSquare
            all.MeanSlope
