namespace Zbo.Core

/// Where a run of Auto stands.
[<NoEquality; NoComparison>]
type internal Course = {
    Search: Search
    Opened: FirstReplies
    /// The caller's start, the pairs from which the run has started again, and whether y's box was searched on the way.
    Origin: Pair
    Restarts: Pair list
    IsChallenged: bool
    /// The referee's report, once the run has ended.
    FinalReport: Report option
    /// The noise that the referee has found in each level, which counts as declared from then on.
    Declared: Noise * Noise
    /// The latest replies, for as long as no constraint has bound.
    Inside: float[][] option
    /// This search's refutations that gained nothing, and its value at the last one.
    Fruitless: int
    RefutedAt: float
    /// The iterations in a row that failed evaluations have cut short.
    Setbacks: int
}

/// Auto's loop: a search steps until it stops, and the referee then ends the run or sends it back, to that search or
/// through the plan to another.
[<RequireQualifiedAccess>]
module internal Loop =
    [<Literal>]
    let private MostFruitless = 3

    [<Literal>]
    let private MostSetbacks = 8

    let start (context: Context) (first: FirstReplies) : Course =
        let mayIgnore = Layout.hasConstraints context.Layout && not (OwnSolver.isGiven context)
        {
            Search = Starting first
            Opened = first
            Origin = context.Task.StartX, first.FirstY
            Restarts = []
            IsChallenged = FollowerChecks.price context false = 0
            FinalReport = None
            Declared = context.Task.UpperNoise, context.Task.LowerNoise
            Inside = if mayIgnore && Slack.holds context.Layout first.Replies then Some first.Replies else None
            Fruitless = 0
            RefutedAt = infinity
            Setbacks = 0
        }

    /// The context with all that is known of the noise, and with the latest start.
    let informed (course: Course) (context: Context) : Context =
        let x, y = defaultArg (List.tryHead course.Restarts) (context.Task.StartX, context.Task.StartY)
        let upper, lower = course.Declared
        {
            context with
                Task = { context.Task with StartX = x; StartY = y; UpperNoise = upper; LowerNoise = lower }
        }

    /// The latest replies, if the search ignores constraints that there are.
    let private ignored (course: Course) : float[][] option =
        course.Inside
        |> Option.filter (fun _ -> course.Search.IsDescending || course.Search.IsAveraged || course.Search.IsSketched)

    let candidate (context: Context) (course: Course) : Candidate =
        Option.foldBack Slack.widened (ignored course) (Search.candidate context course.Search)

    let private handedTo (course: Course) (search: Search) : Course = {
        course with
            Search = search
            Fruitless = 0
            RefutedAt = infinity
    }

    /// Models take over from the last answer that was inside the constraints.
    let private bound (context: Context) (course: Course) : Ask<Course option> =
        if course.Search.IsStarting then
            Plan.first context false course.Opened
        else
            Plan.next context [ Binding ] (candidate context course) course.Search
        |> Attempt.map (handedTo { course with Inside = None })

    /// Moves on to a search's next state, unless that ignores a constraint which it has come to.
    let private watched
        (context: Context)
        (go: Course -> Ask<Course option>)
        (course: Course)
        (search: Search)
        : Ask<Course option> =
        let next = { course with Search = search }
        if (ignored next).IsNone then
            go next
        else
            let basePoint = (Search.candidate context (Starting course.Opened)).BasePoint
            let answer = Search.answer context search
            Slack.watch (Context.part -1 context) basePoint (answer.X, answer.Y)
            |> Ask.bind (fun replies ->
                if replies.IsSome then
                    go { next with Inside = replies }
                else
                    bound (Context.part -2 context) course)

    let private restarted (context: Context) (course: Course) (pair: Pair) : Ask<Course option> =
        let basePoint = BasePoint.create context course.Opened.FirstSeed pair
        Attempt.both
            (BasePoint.reply basePoint Upper)
            (if context.Layout.HasLowerCost then
                 BasePoint.reply basePoint Lower
             else
                 Done(Some [| 0.0 |]))
        |> Attempt.map (fun (upper, lower) -> {
            start context { course.Opened with FirstY = snd pair; Replies = [| upper; lower |] } with
                Origin = course.Origin
                Restarts = pair :: course.Restarts
                IsChallenged = course.IsChallenged
        })

    let private refuted (context: Context) (from: Candidate) (witness: Witness) (course: Course) : Ask<Course option> =
        let value = from.Described.Answer.UpperValue
        // Polls can go on finding a few tolerances where the search cannot follow, as beside a wall.
        let hasGained = witness.IsBetterPair && value < course.RefutedAt - Tolerance.BySolves * from.Fall
        let counted = {
            course with
                Fruitless = course.Fruitless + (if hasGained then 0 else 1)
                RefutedAt = if witness.IsBetterPair then value else infinity
        }
        let resumed (course: Course) =
            Search.resume (informed course context) witness course.Search
            |> Attempt.bind (watched context (Some >> Done) course)
        match witness with
        | Noisier(upper, lower, isSolverRandom) ->
            let raised (declared: Noise) (found: Noise) =
                if found.IsSeeded || found.IsFresh then found else declared
            let told = {
                counted with
                    Declared =
                        raised (fst course.Declared) upper,
                        raised
                            (snd course.Declared)
                            (if isSolverRandom && course.Search.IsStarting then Noise.Seeded else lower)
            }
            if course.Search.IsModelling && course.Inside.IsSome then
                Done(Some(handedTo told (Starting course.Opened)))
            elif OwnSolver.isGiven context then
                Plan.next (informed told context) [ Noisy ] { from with IsSolverRandom = isSolverRandom } course.Search
                |> Ask.bind (Option.fold (fun _ -> handedTo told >> Some >> Done) (resumed told))
            else
                resumed told
        | TooFewScenarios -> resumed course
        | Elsewhere pair -> restarted context course pair
        | Violated _ when (ignored course).IsSome -> bound context course
        | _ -> resumed counted

    /// Ends the run on a report, unless that is of an infeasible answer and the whole box has a better start.
    let private ended (context: Context) (course: Course) (evidence: Evidence) (report: Report) : Ask<Course option> =
        let answer, rivals = report.Assessed.Answer, [ for _, y in course.Restarts -> { Harms = 0; At = y } ]
        let final () =
            Fallback.apply (Context.part -1 context) (course.Restarts @ [ course.Origin ]) evidence report
            |> Ask.map (fun last -> Some { course with FinalReport = Some { last with Found.Rivals = rivals } })
        if report.Reason.IsInfeasible && context.Role.IsWhole && course.Restarts.Length < MostFruitless then
            Restoration.search context (answer.X, answer.Y)
            |> Attempt.bind (restarted context course)
            |> Ask.bind (fun next -> if next.IsSome then Done next else final ())
        else
            final ()

    let private judged (context: Context) (claim: Claim) (course: Course) : Ask<Course option> =
        let own, mayRefute = candidate context course, course.Fruitless < MostFruitless
        let moves = Search.moves (Context.part 0 context) claim course.Search
        let allowed = if (ignored course).IsSome then Slack.confined context own.BasePoint moves else moves
        ask {
            let! polled, spent = Referee.poll (Context.part 1 context) claim allowed own |> Ask.counted
            let later = Context.after (float spent) context
            let unlessRefuted (evidence: Evidence) (goOn: unit -> Ask<Course option>) =
                match evidence.Witness with
                | Some witness when (if witness.IsElsewhere then course.Restarts.Length < MostFruitless else mayRefute) ->
                    refuted (Context.part 2 later) own witness course
                | _ -> goOn ()
            let handOver (search: Search) =
                Done(Some(handedTo { course with Inside = if search.IsModelling then None else course.Inside } search))
            let conclude () =
                Referee.conclude (Context.part 4 later) polled
                |> Ask.counted
                |> Ask.bind (fun ((evidence, report), more) ->
                    unlessRefuted evidence (fun () ->
                        ended (Context.part 5 later |> Context.after (float more)) course evidence report))
            return!
                unlessRefuted polled (fun () ->
                    Plan.next (Context.part 3 later) polled.Claimed.Obstacles own course.Search
                    |> Ask.bind (Option.map handOver >> Option.defaultWith conclude))
        }

    let private advance (context: Context) (course: Course) : Ask<Course option> =
        // The solver's first answer is all that was asked for, or all that can be had.
        let isAnswered =
            OwnSolver.isGiven context
            && (context.Aim.IsResponse || (Problem.isHeld context.Task && not context.Layout.HasLowerCost))
        match course.Search with
        | Starting first when not isAnswered ->
            Plan.first context course.Inside.IsSome first
            |> Attempt.bind (watched context (Some >> Done) course)
        // A run that will end on its budget must learn of a better y while it can still go on from there.
        | search when context.Spent > context.Left && not (course.IsChallenged || search.IsStarting) ->
            let next = { course with IsChallenged = true }
            Referee.challenge context (candidate context course)
            |> Ask.bind (function
                | Some(Elsewhere pair) -> restarted context next pair
                | _ -> Done(Some next))
        | search ->
            attempt {
                match! Search.advance context search |> Attempt.counted with
                | Going next, _ -> return! watched context (Some >> Done) course next
                | Stopped(next, claim), spent ->
                    return! watched context (judged (Context.part -3 context |> Context.after spent) claim) course next
            }

    /// One iteration. After too many in a row that failed evaluations have cut short, the run ends where it stands.
    let iterate (given: Context) (course: Course) : Ask<Course> =
        let context = informed course given
        ask {
            match! advance context course with
            | Some next -> return { next with Setbacks = 0 }
            | None when course.Setbacks < MostSetbacks -> return { course with Setbacks = course.Setbacks + 1 }
            | None ->
                let claim = Claim.stuck [ (if course.Search.IsStarting then Unstarted else Failures) ]
                let! _, report =
                    Referee.conclude (Context.part -4 context) (Polls.skipped claim (candidate context course))
                return { course with FinalReport = Some report }
        }
