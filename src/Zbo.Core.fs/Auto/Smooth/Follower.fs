namespace Zbo.Core

/// What is carried from one solve of the follower's problem to the next.
type internal FollowerMemory = {
    Hessian: Curvature
    /// The latest measured diagonal of the Hessian.
    Diagonal: float[]
    /// The latest measurement found the diagonal changed.
    IsDrifting: bool
    /// The gradients that a better Hessian would have saved. When they would pay for measuring it, it is measured.
    Debt: int
}

/// The follower's answer to one x.
type internal Reply = {
    /// The best estimate: a Newton step beyond `Probed`, taken unchecked.
    Best: float[]
    /// The last point at which the gradient was measured.
    Probed: float[]
    ProbedValue: float
    ProbedSlope: float[]
    Movable: bool[]
    /// How far g at `Probed` is thought to be above its minimum.
    Excess: float
    Memory: FollowerMemory
    IsClean: bool
    IsUnbounded: bool
}

/// How well to solve the follower's problem.
type internal Accuracy = {
    /// The error allowed, as a share of the distance moved from `Since`.
    Share: float
    Since: float[]
    IsPrecise: bool
}

/// The follower's problem without noise: projected quasi-Newton steps on coordinate differences.
[<RequireQualifiedAccess>]
module internal Follower =
    let remember (hessian: Curvature) (diagonal: float[]) : FollowerMemory = {
        Hessian = hessian
        Diagonal = diagonal
        IsDrifting = true
        Debt = 0
    }

    let private withSlopes (frame: Frame) (slopes: Slopes) (memory: FollowerMemory) : FollowerMemory =
        let diagonal = Calibration.usableBend frame slopes
        let drift =
            Array.map2 (fun now before -> abs (log (now / before))) diagonal memory.Diagonal |> Array.max
        let hessian = if drift > 0.02 then Curvature.withDiagonal diagonal memory.Hessian else memory.Hessian
        { memory with Hessian = hessian; Diagonal = diagonal; IsDrifting = drift > 0.1 }

    /// The gradient of g in y, forward or central.
    let gradient
        (frame: Frame)
        (memory: FollowerMemory)
        (central: bool)
        (anchor: Anchor)
        (value: float)
        : Ask<Slopes option> =
        let share = Frame.share frame Lower value (if central then Frame.CentralPower else Frame.ForwardPower)
        Differences.slopes
            frame
            anchor
            (Differences.axes frame (Frame.yIndices frame) share)
            (if central then Central else Forward memory.Diagonal)

    /// The whole Hessian of g in y, as measured.
    let hessian (frame: Frame) (x: float[]) (y: float[]) (value: float) : Ask<float[][] option> =
        let anchor = { Stencil.plain frame Lower x y with Known = Some value }
        LocalModel.hessian frame anchor (LocalModel.close frame Lower value) (Frame.yIndices frame) (fun _ _ -> true)

    let private settleDebt
        (frame: Frame)
        (x: float[])
        (y: float[])
        (value: float)
        (memory: FollowerMemory)
        : Ask<FollowerMemory> =
        if y.Length > Dense.Limit || y.Length = 1 || memory.Debt < y.Length + 2 then
            Done memory
        else
            hessian frame x y value
            |> Ask.map (
                Option.fold (fun paid found -> { paid with Hessian = Full(LocalModel.positiveInner frame None found) }) {
                    memory with
                        Debt = 0
                }
            )

    let private longestShare (steps: Box) (step: float[]) : float =
        let room (i: int) (s: float) =
            if s = 0.0 then 0.0 else (if s > 0.0 then steps.Max[i] else steps.Min[i]) / s
        max 1.0 (Array.max (Array.mapi room step))

    /// Goes on from a point whose gradient is in hand.
    let resume
        (frame: Frame)
        (accuracy: Accuracy)
        (x: float[])
        (start: float[])
        (first: Slopes)
        (memory: FollowerMemory)
        : Ask<Reply> =
        let rec from
            (count: int)
            (y: float[])
            (slopes: Slopes)
            (wasCentral: bool)
            (memory: FollowerMemory)
            : Ask<Reply> =
            let steps, floor = Box.around y frame.YBounds, Frame.floor frame Lower slopes.Centre
            let proposal = Subproblem.inBox memory.Hessian slopes.Gradient steps
            let target = Box.advance frame.YBounds y proposal.Step
            let moved = Vec.subtract target accuracy.Since
            let travel = min (Vec.dot moved (Curvature.times memory.Hessian moved)) frame.LowerTexture.Swing
            let reply = {
                Best = target
                Probed = y
                ProbedValue = slopes.Centre
                ProbedSlope = slopes.Gradient
                Movable = proposal.Free
                Excess = proposal.Gain
                Memory = memory
                IsClean = slopes.IsWhole
                IsUnbounded = Frame.isWild frame.YLength start y
            }
            let reachesBound = Array.exists2 (fun free step -> not free && step <> 0.0) proposal.Free proposal.Step
            let isClose = 2.0 * proposal.Gain <= accuracy.Share ** 2.0 * travel && not reachesBound
            let measure (central: bool) (at: float[]) (value: float) (learn: Slopes -> FollowerMemory) =
                ask {
                    match!
                        gradient frame memory central { Stencil.plain frame Lower x at with Known = Some value } value
                    with
                    | None -> return { reply with Best = y; IsClean = false }
                    | Some next ->
                        let! paid = settleDebt frame x at value { learn next with Debt = memory.Debt + min count 1 }
                        return! from (count + 1) at next central paid
                }
            let refreshed (central: bool) (next: Slopes) =
                if central then withSlopes frame next memory else memory
            let attempt (share: float) =
                let trial = Box.advance frame.YBounds y (Vec.scale share proposal.Step)
                Stencil.value frame Lower x trial |> Ask.map (Option.map (fun value -> value, trial))
            if reply.IsUnbounded || count > 200 + 10 * y.Length || not (Vec.isFinite target) then
                Done { reply with Best = y; IsClean = false }
            elif isClose || proposal.Gain <= 10.0 * floor then
                Done reply
            else
                // A flat model can ask for a step that no cost could be evaluated at.
                let trusted =
                    min
                        1.0
                        (max 30.0 (3.0 * Frame.extent frame.YLength (Vec.subtract y start))
                         / Frame.extent frame.YLength proposal.Step)
                let slope = trusted * Vec.dot slopes.Gradient proposal.Step
                let line = {
                    Start = slopes.Centre
                    Slope = slope
                    Blur = floor
                    Worth = 0.02
                    Longest = longestShare steps proposal.Step / trusted
                }
                ask {
                    match! LineSearch.search line (fun share -> attempt (share * trusted)) with
                    | None when wasCentral -> return { reply with Best = y }
                    | None -> return! measure true y slopes.Centre (refreshed true)
                    | Some trial ->
                        let isSurprising = abs (log (trial.Share * trusted)) > 0.5 && memory.IsDrifting
                        let central = accuracy.IsPrecise || isSurprising
                        let learn (next: Slopes) =
                            let known = refreshed central next
                            let change = Vec.subtract next.Gradient slopes.Gradient
                            {
                                known with
                                    Hessian = Curvature.update (Vec.subtract trial.Found y) change known.Hessian
                            }
                        return! measure central trial.Found trial.Height learn
                }
        from 0 start first accuracy.IsPrecise memory

    /// Solves from the better of some guesses, or gives None if g fails at all of them. After a long move of x,
    /// `refresh` measures the Hessian's diagonal again.
    let solve
        (frame: Frame)
        (accuracy: Accuracy)
        (refresh: bool)
        (x: float[])
        (guesses: float[] list)
        (memory: FollowerMemory)
        : Ask<Reply option> =
        let starts = guesses |> List.distinct |> Array.ofList
        let central = accuracy.IsPrecise || (refresh && memory.IsDrifting)
        ask {
            let! values = Ask.all (starts |> Array.map (Stencil.value frame Lower x))
            match
                Array.zip values starts |> Array.filter (fst >> Option.isSome) |> Array.sortBy fst |> Array.tryHead
            with
            | Some(Some value, y) ->
                match!
                    gradient frame memory central { Stencil.plain frame Lower x y with Known = Some value } value
                with
                | Some slopes ->
                    return!
                        resume frame accuracy x y slopes (if central then withSlopes frame slopes memory else memory)
                        |> Ask.map Some
                | None -> return None
            | _ -> return None
        }
