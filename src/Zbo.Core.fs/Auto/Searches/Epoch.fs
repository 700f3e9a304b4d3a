namespace Zbo.Core

/// A gradient's mean and mean square.
type internal Moments = { Average: float[]; Square: float[] }

/// The means over a run of small steps: of the iterates, the hypergradient, the follower's gradient and Hw − ∇_y f.
type internal Epoch = { Steps: float; Mean: Iterate; Slope: Moments; Residual: Moments; Mismatch: Moments }

/// Averaging iterates, and reading from the averages whether they still drift.
[<RequireQualifiedAccess>]
module internal Epoch =
    let ofStep (at: Iterate) (slope: float[]) (residual: float[]) (mismatch: float[]) : Epoch =
        let moments (gradient: float[]) = { Average = gradient; Square = Vec.multiply gradient gradient }
        {
            Steps = 1.0
            Mean = at
            Slope = moments slope
            Residual = moments residual
            Mismatch = moments mismatch
        }

    let merge (a: Epoch) (b: Epoch) : Epoch =
        let share = b.Steps / (a.Steps + b.Steps)
        let mean (part: Epoch -> float[]) = Vec.between (part a) (part b) share
        let moments (part: Epoch -> Moments) = { Average = mean (part >> _.Average); Square = mean (part >> _.Square) }
        {
            Steps = a.Steps + b.Steps
            Mean = Iterate.between a.Mean b.Mean share
            Slope = moments _.Slope
            Residual = moments _.Residual
            Mismatch = moments _.Mismatch
        }

    /// Takes so many steps, and gives their means too. `back` mends the state after a step that failed. None if all did.
    let walk
        (count: int)
        (step: int -> 'S -> Ask<('S * Epoch) option>)
        (back: 'S -> 'S)
        (first: 'S)
        : Ask<('S * Epoch) option> =
        let next (index: int) (state: 'S, sum: Epoch option) =
            step index state
            |> Ask.map (function
                | Some(moved, own) when Iterate.isFinite own.Mean -> moved, Some(Option.foldBack merge sum own)
                | _ -> back state, sum)
        Ask.repeat count next (first, None)
        |> Ask.map (fun (state, sum) -> sum |> Option.map (fun found -> state, found))

    /// A drift statistic above this is no chance.
    [<Literal>]
    let ClearDrift = 3.0

    /// A variable within this many lengths of the bound that it is pushed towards rests on it.
    [<Literal>]
    let private Resting = 0.02

    /// The square of a gradient's sum over the sum of its squares, as a mean over the entries off their bounds.
    /// Noise alone gives 1. A drift gives more, and a point that keeps returning to a minimum gives less.
    let private driftOf (box: Box) (lengths: float[]) (point: float[]) (steps: float) (gradient: Moments) : float =
        let mean, square = gradient.Average, gradient.Square
        let isFree (i: int) =
            let room = if mean[i] > 0.0 then point[i] - box.Min[i] else box.Max[i] - point[i]
            square[i] > 0.0 && room > Resting * lengths[i]
        match Array.filter isFree (Array.init lengths.Length id) with
        | [||] -> 0.0
        | free -> free |> Array.averageBy (fun i -> steps * mean[i] ** 2.0 / square[i])

    let leaderDrift (scales: Scales) (epoch: Epoch) : float =
        driftOf scales.Bounds.OfX scales.XLengths epoch.Mean.Leader epoch.Steps epoch.Slope

    /// The drift of y or of w, whichever is the larger.
    let followerDrift (scales: Scales) (epoch: Epoch) : float =
        let within (box: Box) =
            driftOf box scales.YLengths epoch.Mean.Answer epoch.Steps
        max (within scales.Bounds.OfY epoch.Residual) (within (Box.unbounded scales.YLengths.Length) epoch.Mismatch)

    /// Whether most scenarios push y or w the same way, so that the distance still to go is unknown.
    let isFollowerFar (scales: Scales) (epoch: Epoch) : bool =
        followerDrift scales epoch > max (ClearDrift * ClearDrift) (epoch.Steps / 2.0)

    /// For each entry of y by itself, the least and the greatest answer that the mean residual and its error allow.
    let private answers (box: Box) (hessian: Curvature) (epoch: Epoch) : (float * float)[] =
        let mean, square = epoch.Residual.Average, epoch.Residual.Square
        let errors =
            Array.map2 (fun own all -> sqrt (max 0.0 (all - own * own) / (epoch.Steps - 1.0))) mean square
        let after (deviations: float) =
            Vec.divide (Vec.addScaled mean deviations errors) (Curvature.diagonal hessian)
            |> Vec.subtract epoch.Mean.Answer
            |> Box.clamp box
        Array.zip (after Sample.significant) (after -Sample.significant)

    /// The mean iterate, with each entry of y that surely ends on a bound put there. Noise shakes the steps off a
    /// bound, so their mean lies beside it; and far from it if the cost hardly curves.
    let pinned (box: Box) (hessian: Curvature) (epoch: Epoch) : Iterate =
        let ends = answers box hessian epoch
        let isFree = ends |> Array.mapi (fun j (least, most) -> least <> box.Max[j] && most <> box.Min[j])
        {
            epoch.Mean with
                Answer = epoch.Mean.Answer |> Array.mapi (fun j own -> if isFree[j] then own else fst ends[j])
                Adjoint = Dense.masked isFree epoch.Mean.Adjoint
        }

    /// Whether some entry of y may end on a bound, or a length away. The adjoint knows nothing of that doubt.
    let isUndecided (scales: Scales) (hessian: Curvature) (epoch: Epoch) : bool =
        let box = scales.Bounds.OfY
        answers box hessian epoch
        |> Seq.indexed
        |> Seq.exists (fun (j, (least, most)) ->
            (least = box.Min[j] || most = box.Max[j]) && most - least > scales.YLengths[j])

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
            departures _.Slope.Average epochs
            |> List.fold (fun sum own -> Vec.add sum (Vec.multiply own own)) (Vec.zeros all.Slope.Average.Length)
        Array.map3
            (fun batches square mean -> sqrt (2.0 * max batches ((square - mean * mean) / all.Steps)))
            byBatches
            all.Slope.Square
            all.Slope.Average
