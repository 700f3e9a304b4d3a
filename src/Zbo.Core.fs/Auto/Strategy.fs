namespace Zbo.Core

/// What Auto is asked for.
[<RequireQualifiedAccess>]
type Goal =
    /// A local minimum of ψ.
    | Minimum
    /// ∇ψ at the start.
    | Hypergradient
    /// The follower's answer to the start.
    | Response

/// The strategy at work.
[<NoEquality; NoComparison>]
type internal Phase =
    | Calibrating of Opening
    | Modelled of ModelledSearch
    | Smooth of QuasiNewton
    | Averaging of NoisyState
    | Scattered of RandomDirections

/// Calibrates, and chooses the strategy from the noise, the sizes and the budget.
[<RequireQualifiedAccess>]
module internal Strategy =
    let private scattered (context: Context) (frame: Frame) (answer: Answer) : Ask<Phase> =
        Reach.find frame (answer.X, answer.Y) (Key.child 5 context.Key)
        |> Ask.map (fun reach -> Scattered(RandomDirections.start frame reach context.Left answer))

    /// Whether the budget pays for a local model and some rounds after it.
    let private affordsModels (context: Context) (n: int, m: int) : bool =
        n + m <= 12
        || (n + m <= Dense.Limit && context.Left >= 2.0 * float (n + m) ** 2.0 + 60.0 * float (n + m))

    /// The search under noise from an answer at which ψ has fallen by `descent` already.
    let averaging (context: Context) (smooth: Frame) (answer: Answer) (descent: float) : Ask<Phase> =
        ask {
            let! frame = NoiseTest.withKinks (answer.X, answer.Y) (Key.child 4 context.Key) smooth
            if affordsModels context (answer.X.Length, answer.Y.Length) then
                let! reach = Reach.find frame (answer.X, answer.Y) (Key.child 5 context.Key)
                return Averaging(NoisyState.start frame reach (answer.X, answer.Y) (answer.UpperValue, descent))
            else
                return! scattered context frame answer
        }

    /// Lengths that are small beside 1, or that noise may hide, are checked; exact arithmetic forgives the rest.
    let private withLeaderLengths (context: Context) (goal: Goal) (frame: Frame) : Ask<Frame> =
        let isRough = Reach.isWide frame Upper && Reach.isWide frame Lower
        let isSuspect (i: int) =
            (isRough || frame.XLength[i] < 1e-2)
            && frame.XBounds.Max[i] - frame.XBounds.Min[i] > 8.0 * frame.XLength[i]
        let suspects =
            if goal.IsResponse || context.Task.XScale.IsSome then
                [||]
            else
                Array.filter isSuspect (Frame.xIndices frame)
        Calibration.leader frame (context.Task.StartX, context.Task.StartY) suspects

    let private noisy (context: Context) (goal: Goal) (guess: Frame) (opening: Opening) (start: Answer) : Ask<Phase> =
        let isWide = Reach.isWide guess Lower
        let draws = Drawn(Key.child 1 context.Key, (if guess.LowerTexture.Type.IsSeeded then 3 else 1))
        let share =
            if isWide then
                min 1.0 (3.0 * Frame.share guess Lower opening.LowerAtStart Frame.SecondPower)
            else
                Frame.share guess Lower opening.LowerAtStart Frame.SecondPower
        ask {
            let! found =
                Calibration.follower
                    guess
                    (Stencil.anchor Lower draws start.X start.Y)
                    opening.LowerAtStart
                    (share, infinity)
            let! lengthened = withLeaderLengths context goal (found |> Option.fold (fun _ (frame, _) -> frame) guess)
            let! frame =
                if goal.IsResponse || context.Task.XScale.IsSome then
                    Done lengthened
                else
                    Calibration.shortened lengthened (start.X, start.Y)
            // The swings were measured over the hinted lengths, and mean nothing if those were far too long.
            let isMuchShorter =
                Frame.extent frame.XLength guess.XLength > 30.0 || Frame.extent frame.YLength guess.YLength > 30.0
            let! retested =
                if isMuchShorter && not goal.IsResponse then
                    NoiseTest.both
                        context.Task
                        (start.X, start.Y)
                        (opening.UpperAtStart, opening.LowerAtStart)
                        (Key.child 3 context.Key)
                        frame
                else
                    Done frame
            return! averaging context (Frame.withSwing Lower frame.LowerTexture.Swing retested) start 0.0
        }

    let private smooth (frame: Frame) (start: Answer) (slopes: Slopes) : Ask<Phase option> =
        let diagonal = Calibration.usableBend frame slopes
        let accuracy = { Share = 0.01; Since = start.Y; IsPrecise = false }
        let memory = Follower.remember (Curvature.ofDiagonal diagonal) diagonal
        // At a maximum or a saddle the gradient is zero too; a nudge lets the follower roll off.
        let nudge (j: int) (bend: float) =
            if bend < -0.5 * diagonal[j] && abs slopes.Gradient[j] < 1e-3 * diagonal[j] * frame.YLength[j] then
                float (sign slopes.Steps[j]) * 0.1 * frame.YLength[j]
            else
                0.0
        let nudged = Box.advance frame.YBounds start.Y (Array.mapi nudge slopes.Bend)
        ask {
            let! reply =
                if nudged = start.Y then
                    Follower.resume frame accuracy start.X start.Y slopes memory |> Ask.map Some
                else
                    Follower.solve frame accuracy false start.X [ nudged ] memory
            match reply with
            | None -> return None
            | Some reply when reply.IsUnbounded ->
                return
                    Some(
                        Smooth(
                            QuasiNewton.start
                                frame
                                start.X
                                { reply with Best = start.Y; Probed = start.Y }
                                start.UpperValue
                        )
                    )
            | Some reply ->
                let! upper = Stencil.value frame Upper start.X reply.Best
                return
                    upper
                    |> Option.map (
                        QuasiNewton.start (Calibration.withBend 30.0 reply.Memory.Diagonal frame) start.X reply
                        >> Smooth
                    )
        }

    let private repeatable
        (context: Context)
        (goal: Goal)
        (guess: Frame)
        (opening: Opening)
        (start: Answer)
        : Ask<Phase option> =
        let n, m, value = start.X.Length, start.Y.Length, opening.LowerAtStart
        let cost = QuadraticFollower.cost (n, m)
        let pays =
            goal.IsMinimum
            && m <= Dense.Limit
            && cost <= min (context.Left / 3.0) (40.0 * float (2 * n + 4 * m))
        let anchor = { Stencil.plain guess Lower start.X start.Y with Known = Some value }
        let reach = QuadraticFollower.Reach
        let modelled (frame: Frame) (slopes: Slopes) =
            QuadraticFollower.measure frame (start.X, start.Y) slopes
            |> Ask.bind (
                Option.map (fun model -> QuadraticFollower.start frame model (Key.child 2 context.Key))
                >> Option.defaultValue (Done None)
            )
            |> Ask.bind (
                Option.map (Modelled >> Some >> Done) >> Option.defaultWith (fun () -> smooth frame start slopes)
            )
        ask {
            let! hinted = withLeaderLengths context goal guess
            let! isQuadratic =
                if pays then
                    Calibration.isQuadratic
                        hinted
                        (Fixed guess.FixedSeed)
                        (start.X, start.Y)
                        (reach, 2.0 * reach)
                        (Key.child 1 context.Key)
                else
                    Done false
            let small = Frame.share guess Lower value Frame.SecondPower
            let limits =
                if isQuadratic then
                    reach, infinity
                else
                    small, 1e4 * small * small * guess.LowerTexture.Swing
            match! Calibration.follower hinted anchor value limits with
            | None -> return None
            | Some(frame, slopes) -> return! if isQuadratic then modelled frame slopes else smooth frame start slopes
        }

    /// The first step of a run. None if the black box failed where calibration needed it.
    let choose (context: Context) (goal: Goal) (opening: Opening) : Ask<Phase option> =
        let problem = context.Task
        let start = {
            X = problem.StartX
            Y = problem.StartY
            UpperValue = opening.UpperAtStart
            Stationarity = None
        }
        let n, m = start.X.Length, start.Y.Length
        let iterations = if goal.IsMinimum then context.Left / float (3 * n + 4 * m) else infinity
        let tested = if goal.IsResponse then { problem with UpperNoise = Noise.Exact } else problem
        ask {
            let! frame =
                NoiseTest.both
                    tested
                    (start.X, start.Y)
                    (opening.UpperAtStart, opening.LowerAtStart)
                    (Key.child 0 context.Key)
                    (Frame.guess tested opening)
            if Frame.needsAveraging frame && affordsModels context (n, m) then
                return! noisy context goal frame opening start |> Ask.map Some
            elif Frame.needsAveraging frame then
                return! averaging context frame start 0.0 |> Ask.map Some
            elif (iterations < 1.5 && n + m > 100) then
                return! scattered context frame start |> Ask.map Some
            else
                return! repeatable context goal frame opening start
        }
