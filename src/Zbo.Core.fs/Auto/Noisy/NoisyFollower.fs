namespace Zbo.Core

/// The follower's answer under noise, after one round.
type internal Settled = {
    Estimate: float[]
    Loose: bool[]
    /// The part of this round's Newton step that averaging held back.
    HeldBack: float[]
    /// The expected squared error of the estimate, in the Hessian's norm.
    Doubt: float
    /// The noise of this round's step, in the same norm.
    StepNoise: float
    Measurement: Sampled
    /// The Hessian mispredicted the cost.
    WasSurprised: bool
    HasRunOff: bool
}

/// The follower's problem under noise: Newton steps on sampled gradients, checked by values while they are long.
[<RequireQualifiedAccess>]
module internal NoisyFollower =
    /// Compares the cost along a step with the model's forecast, on the same scenarios. Gives the share of the
    /// step to take, and whether the forecast held.
    let private check
        (frame: Frame)
        (x: float[], y: float[])
        (step: float[], slope: float, gain: float)
        (draws: Draws)
        : Ask<float * bool> =
        let rec from (left: int) (share: float) (sure: float) =
            let reached = Box.advance frame.YBounds y (Vec.scale share step)
            let halfway = Box.advance frame.YBounds y (Vec.scale (share / 2.0) step)
            ask {
                let! rows = Stencil.rows Lower draws [| x, y; x, halfway; x, reached |]
                let sound = Array.filter Vec.isFinite rows
                let mean (statistic: float[] -> float) =
                    Probes.meanOfFinite (Array.map statistic sound)
                // The second difference is free of the scenarios' own slopes, which are the noisiest part.
                let second (g: float[]) = 2.0 * (g[0] + g[2] - 2.0 * g[1])
                let seen, expected = mean second, share * share * (-gain - slope)
                let scatter =
                    if sound.Length > 1 then
                        MathNet.Numerics.Statistics.Statistics.StandardDeviation(Array.map second sound)
                    else
                        0.0
                let noise = max scatter (5.0 * Frame.floor frame Lower (mean Array.head)) / sqrt (float sound.Length)
                let best = if seen > 0.0 then -slope * share * share / (2.0 * seen) else infinity
                if abs (seen - expected) <= 0.25 * expected + 2.5 * noise then
                    return share, share = 1.0
                elif best > 2.0 * share && share >= 1.0 && left > 0 then
                    return! from (left - 1) (min best (4.0 * share)) share
                elif best >= share / 2.0 then
                    return min best share, false
                elif sure > 0.0 then
                    return sure, false
                elif left = 0 then
                    return 0.0, false
                else
                    return! from (left - 1) (if best > 0.0 then max best (share / 10.0) else share / 4.0) 0.0
            }
        from 8 1.0 0.0

    /// The predicted answer, unless it lies far from the previous one and is clearly worse.
    let safer (frame: Frame) (x: float[]) (guesses: float[] list) (key: Key) : Ask<float[]> =
        match guesses with
        | [ predicted; previous ] when Frame.extent frame.YLength (Vec.subtract predicted previous) > 0.2 ->
            let choose (rows: float[][]) =
                let isWorse (g: float[]) =
                    not (g[0] - g[1] < 5.0 * Frame.floor frame Lower g[1] + 0.1 * frame.LowerTexture.Swing)
                if Array.forall isWorse rows then previous else predicted
            Stencil.rows Lower (Drawn(key, 3)) [| x, predicted; x, previous |] |> Ask.map choose
        | _ -> Done guesses.Head

    /// One round from y, whose squared error is thought to be `doubt`. None if g fails there.
    let settle
        (frame: Frame)
        (reach: Reach)
        (hessian: float[][])
        (x: float[], start: float[], doubt: float)
        (count: int, attempts: int)
        (key: Key)
        : Ask<Settled option> =
        let m = start.Length
        let rec from (attempt: int) (y: float[]) (model: Curvature) (previous: (float[] * float[]) option) =
            let own = Key.child attempt key
            let proceed (sampled: Sampled) =
                let slope, steps = sampled.Average, Box.around y frame.YBounds
                let model =
                    previous
                    |> Option.fold
                        (fun known (step, before) -> Curvature.update step (Vec.subtract slope before) known)
                        model
                let whole = Subproblem.inBox model slope steps
                let undecided = Shrinkage.undecided model slope (Shrinkage.errors m sampled.Departures) whole
                let noise = Shrinkage.variance (Curvature.solver undecided model) sampled.Departures
                let blend = Shrinkage.blend m (if attempt = 0 then doubt else infinity) (2.0 * whole.Gain) noise
                let taken = Subproblem.inBox model (Vec.scale blend.Share slope) steps
                let settled (share: float) (isSurprised: bool) =
                    let rest = Vec.addScaled slope share (Curvature.times model taken.Step)
                    let estimate = Box.advance frame.YBounds y (Vec.scale share taken.Step)
                    Some {
                        Estimate = estimate
                        Loose = taken.Free
                        HeldBack =
                            if share = 1.0 then
                                Vec.scale -1.0 (Curvature.solver taken.Free model rest)
                            else
                                Vec.zeros m
                        Doubt = if share = 1.0 then blend.Remaining else max blend.Remaining (0.1 * whole.Gain)
                        StepNoise = noise
                        Measurement = sampled
                        WasSurprised = isSurprised
                        HasRunOff = Frame.isWild frame.YLength start estimate
                    }
                let extent = Frame.extent frame.YLength taken.Step
                let isLong = extent > 0.3 || (2.0 * whole.Gain > Shrinkage.allowance m * noise && extent > 1e-3)
                if not isLong then
                    Done(settled 1.0 (attempt > 0))
                else
                    let descent = Vec.dot slope taken.Step * blend.Share
                    ask {
                        let! share, isAsForecast =
                            check
                                frame
                                (x, y)
                                (taken.Step, descent, taken.Gain)
                                (Drawn(Key.child 1 own, min 32 (max 2 sampled.Taken)))
                        let reached = Box.advance frame.YBounds y (Vec.scale share taken.Step)
                        if
                            isAsForecast
                            || attempt + 1 >= attempts
                            || share = 0.0
                            || Frame.isWild frame.YLength start reached
                        then
                            return settled share (attempt > 0 || not isAsForecast)
                        else
                            return! from (attempt + 1) reached model (Some(Vec.subtract reached y, slope))
                    }
            Sampling.gradient frame reach Lower (Frame.yIndices frame) (x, y) count (Key.child 0 own)
            |> Ask.bind (Option.map proceed >> Option.defaultValue (Done None))
        from 0 start (Full hessian) None
